"""Add star properties and known objects."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "known",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("star_id", sa.Text(), nullable=False),
        sa.Column(
            "kind",
            sa.Enum(
                "planet",
                "candidate",
                "binary",
                "false_positive",
                name="knownkind",
                native_enum=False,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("period_days", sa.Double(), nullable=True),
        sa.Column("epoch_bjd", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_known_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_known")),
    )
    op.create_index(op.f("ix_known_field_id"), "known", ["field_id"], unique=False)
    op.create_table(
        "properties",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("radius_rsun", sa.Double(), nullable=True),
        sa.Column("mass_msun", sa.Double(), nullable=True),
        sa.Column("teff_k", sa.Double(), nullable=True),
        sa.Column("dilution", sa.Double(), nullable=True),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_properties_star_pk")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_properties")),
    )
    op.create_index(op.f("ix_properties_star_pk"), "properties", ["star_pk"], unique=False)
    op.add_column("alarms", sa.Column("known_as", sa.Text(), nullable=True))
    op.add_column(
        "alarms",
        sa.Column(
            "known_kind",
            sa.Enum(
                "planet",
                "candidate",
                "binary",
                "false_positive",
                name="knownkind",
                native_enum=False,
                length=32,
            ),
            nullable=True,
        ),
    )
